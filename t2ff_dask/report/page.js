for (const slider of document.querySelectorAll(".slider input")) {
  const move = () => slider.closest(".crop").style.setProperty("--split", `${slider.value}%`);
  slider.addEventListener("input", move);
  move(); // browsers restore a slider's position on reload
}

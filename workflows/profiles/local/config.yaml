cores: all
keep-going: true        # one bad file does not stop the rest
rerun-incomplete: true  # after a kill, denoise picks up its unfinished store
show-failed-logs: true

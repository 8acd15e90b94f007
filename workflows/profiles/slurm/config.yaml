# Needs snakemake-executor-plugin-slurm, and a file system shared with the nodes.
executor: slurm
jobs: 50
cores: 400  # over all jobs
keep-going: true
rerun-incomplete: true
show-failed-logs: true
latency-wait: 60
retries: 2  # a job that ran out of time resumes where it stopped
# slurm-status-command: squeue  # without an accounting database, or Snakemake waits for ever
default-resources:
  mem_mb: 2000
  runtime: 60  # minutes
  # slurm_account: ...
  # slurm_partition: ...
set-threads:
  denoise: 8
set-resources:
  denoise:
    mem_mb: 8000
    runtime: 240

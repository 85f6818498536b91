# How the Snakemake workflow catalog shows this workflow.
usage:
  mandatory-flags:
    desc: Install the package longshape first, as docs/installation.md says, and give your study's config.
    flags: --configfile study.yaml
  software-stack-deployment: # run from the environment that has the package
    conda: false
    apptainer: false
    apptainer+conda: false
  report: true

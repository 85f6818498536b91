properties:
  slurm:
    description: what calibrations ask of a SLURM cluster; see docs/slurm.md
    type: object
    additionalProperties: false
    properties:
      gpu: {description: whether each calibration asks for a GPU; false unless set, type: boolean}
      gpu_model:
        description: the kind of GPU, in letters, digits, _ and . alone, as Snakemake's SLURM plugin takes no hyphen; for such a name, use gpu_partition
        type: string
        pattern: "^[A-Za-z0-9_.]+$"
      gpu_partition: {description: the partition that has the GPUs, type: string, minLength: 1}

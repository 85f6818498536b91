properties:
  slurm:
    description: what calibrations ask of a SLURM cluster; see docs/slurm.md
    type: object
    additionalProperties: false
    properties:
      gpu: {description: whether each calibration asks for a GPU; false unless set, type: boolean}
      gpu_model: {description: "the kind of GPU, as the cluster names it", type: string, minLength: 1}
      gpu_partition: {description: the partition that has the GPUs, type: string, minLength: 1}

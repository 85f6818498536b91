properties:
  model:
    description: the longitudinal shape model; widths are σ in exp(−d²/σ²), in mm
    type: object
    default: {}
    additionalProperties: false
    properties:
      method:
        description: >-
          `clinical` allows for scanners, bad scans and correlated stage and pace; `papers` is the model of Bône 2020
          with MCMC-SAEM. `auto` is `clinical`, unless `noise` or `algorithm` asks for the papers' own
        enum: [auto, clinical, papers]
      sources:
        description: modes of shape variability, a whole number or `auto`
        anyOf: [{type: integer, minimum: 0}, {const: auto}]
        default: 4
      metric:
        description: how shapes are compared; `auto` is `current`, or `landmark` for bare points
        enum: [auto, landmark, current, varifold]
      metric_width:
        description: the width of currents and varifolds, by default 0.35 of the shapes' radius
        type: number
        exclusiveMinimum: 0
      deformation_width:
        description: the width of deformations, by default 0.7 of the shapes' radius
        type: number
        exclusiveMinimum: 0
      control_point_spacing:
        description: the spacing of the first control points, by default the deformation width
        type: number
        exclusiveMinimum: 0
      reference_age:
        description: the age of the template, by default the subjects' mean age
        type: number
      noise:
        description: "`shared` adds a residual that a subject's visits share; `independent` is the papers' noise"
        enum: [shared, independent]
      algorithm:
        description: the estimation algorithm of the papers' method and of mixtures
        enum: [bone2020, bone2018]
      tempering:
        description: tempering in `bone2018` and in mixtures, on by default
        type: boolean
      max_iterations:
        description: the most iterations, by default 40; 200 in the papers' method and in mixtures, 2000 for `bone2018`
        type: integer
        minimum: 1
      seed:
        description: the seed of the sampler, by default 0
        type: integer
        minimum: 0
      backend:
        description: the kernels; `auto` is `numba`, or `keops` on a CUDA device
        enum: [auto, numba, torch, keops]

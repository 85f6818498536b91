properties:
  structures:
    description: a list of aseg structures such as left_hippocampus, or of names defined under `labels`; [] for tables alone
    type: array
    uniqueItems: true
    default: [left_hippocampus]
    items:
      description: letters, digits, _ and -, and not the name of another results folder (cohort, demo, figures, hgm, logs)
      type: string
      pattern: "^[A-Za-z0-9][A-Za-z0-9_-]{0,79}$"
      not: {enum: [cohort, demo, figures, hgm, logs, questions]}
  labels:
    description: structures of your own, each a list of label numbers and aseg names, or `nonzero`
    type: object
    default: {}
    additionalProperties:
      description: a list of label numbers and aseg names, such as [left_hippocampus, 18], or `nonzero`
      anyOf:
        - const: nonzero
        - {type: array, minItems: 1, items: {type: [integer, string], minimum: 1, maximum: 2147483647}}
  meshing:
    description: how label volumes become meshes
    type: object
    additionalProperties: false
    default: {}
    properties:
      triangles:
        description: the number of triangles in a mesh, from 50 to 100,000; one number, or one for each structure by name
        type: [integer, object]
        minimum: 50
        maximum: 100000
        additionalProperties: {type: integer, minimum: 50, maximum: 100000}
        default: 1000
      smoothing:
        description: steps of Taubin smoothing, from 0 to 200
        type: integer
        minimum: 0
        maximum: 200
        default: 10
      decimation:
        description: what removes triangles from a label's surface; pymeshlab alone is several times as slow
        enum: [fast, pymeshlab]
        default: fast
      fragments:
        description: pieces and cavities below this share of the volume get no surface; from 0 to 1
        type: number
        minimum: 0
        maximum: 1
        default: 0.02
  alignment:
    description: how meshes are brought into one frame
    type: object
    additionalProperties: false
    default: {}
    properties:
      affine:
        description: the source of each subject's affine to standard space
        enum: [auto, transform, builtin, flirt, none]
        default: auto
      template:
        description: the image, or FreeSurfer subject, that registrations and FLIRT matrices lead to
        type: string
        minLength: 1
      matrices:
        description: what a transform file of four rows of numbers is
        enum: [flirt, ras]
        default: flirt
      reference:
        description: an existing reference shape; one file, or one for each structure by name
        type: [string, object]
        minLength: 1
        additionalProperties: {type: string, minLength: 1}
      to_reference:
        description: whether each subject is aligned rigidly to the reference shape
        type: boolean
        default: true
      within_subject:
        description: whether a subject's visits are aligned rigidly to each other; auto does so unless they share a space
        enum: [auto, rigid, none]
        default: auto
      correspondence:
        description: whether the points of ready shapes correspond, so that they are kept and aligned by Procrustes
        type: boolean
        default: false
      scale:
        description: whether each subject is resized, once, to the size of the reference shape
        type: boolean
        default: false
  quality:
    description: quality control
    type: object
    additionalProperties: false
    default: {}
    properties:
      threshold:
        description: the robust z-score past which a volume, a shape or a jump is flagged
        type: number
        exclusiveMinimum: 0
        default: 4
      set_aside:
        description: the flags that take a visit out of the analysis
        type: array
        items: {enum: [flipped, alignment, spike, jump, volume, shape, fragments, border, open]}
        default: [flipped, alignment, spike]
      max_set_aside:
        description: the share of visits, from 0 to 1, that may be set aside before the run stops
        type: number
        minimum: 0
        maximum: 1
        default: 0.1
      exclude: &visits
        description: a list of subjects, or of entries with `subject` and optionally `visit` and `structure`
        type: array
        default: []
        items:
          description: a subject, or an entry with `subject`, `visit` and `structure`; put quotes around numbers
          type: [string, object]
          additionalProperties: false
          required: [subject]
          properties:
            subject: {type: string, description: "text; put quotes around a number, as in \"0012\""}
            visit: {type: string, description: "text; put quotes around a number, as in \"2\""}
            structure: {type: string}
      keep: *visits

properties:
  hgm:
    description: hierarchical geodesic models; they run only if this block is present (see docs/hgm.md)
    type: object
    additionalProperties: false
    properties:
      images: {description: whether to fit the model of images, type: boolean, default: true}
      meshes: {description: whether to fit the model of meshes to each structure, type: boolean, default: false}
      volumes: {description: whether to fit straight lines to each structure's volume, type: boolean, default: false}
      visits:
        description: a visits table of images, in place of the cohort's; label volumes in its `segmentation` column check the map
        type: string
        minLength: 1
      group_by:
        description: the column that holds the groups, or `none`; by default `group`, if there is one
        type: string
        minLength: 1
      groups:
        description: the groups to use; by default all
        type: array
        minItems: 1
        items: {type: [string, integer]}
      preprocess:
        description: how scans are put on one grid, or false if they are on one already
        type: [object, boolean]
        additionalProperties: false
        default: {}
        properties:
          reference:
            description: the image that defines the common space; by default the transforms do, or the first scan
            type: string
            minLength: 1
          within: {description: "the alignment of a subject's visits; rigid unless set", enum: [rigid, affine, none]}
          between: {description: the alignment of subjects; affine unless set, enum: [affine, rigid, none]}
          normalize: {description: "whether the background becomes 0, white matter 1, and shading equal across a subject's visits; true unless set", type: boolean}
          spacing:
            description: the voxel size in mm; by default the reference's, and for 3D scans at least 2
            type: number
            exclusiveMinimum: 0
          crop:
            description: "the box to keep, in RAS mm: [x from, x to, y from, y to, z from, z to]; by default the tissue, with a margin"
            type: array
            minItems: 6
            maxItems: 6
            items: {type: number}
          slice_plane: {description: fit one slice of 3D scans, enum: [sagittal, coronal, axial]}
          slice_position: {description: the slice's RAS coordinate in mm; by default the tissue's centre, type: number}
      noise_sd:
        description: image noise in a subject's regression; smaller fits closer, noise included, and larger gives smaller, smoother deformations
        type: number
        exclusiveMinimum: 0
        default: 1.0
      intercept_sd:
        description: the spread of subjects around the group
        type: number
        exclusiveMinimum: 0
        default: 0.1
      slope_sd:
        description: the spread of subjects' slopes, by default estimated; smaller follows individual change more closely
        type: number
        exclusiveMinimum: 0
      reference_age: {description: the age of the template; by default the mean age at first visits, type: number}
      time_span:
        description: the years in the slopes' unit of time; by default the range of ages
        type: number
        exclusiveMinimum: 0
      wavelength:
        description: the shortest wave of deformations in mm, or 0 for all; by default 1/16 of the longest side, and 6 voxels or more
        type: number
        minimum: 0
      laplacian: {description: a in the operator L = −a∇² − b∇∇· + c (mm²), type: number, exclusiveMinimum: 0, default: 0.01}
      divergence: {description: b in the operator (mm²), type: number, minimum: 0, default: 0.01}
      identity: {description: c in the operator, type: number, exclusiveMinimum: 0, default: 0.001}
      power: {description: the operator's power; 2 (L²/c) is smoother and further from folding, type: number, exclusiveMinimum: 0, default: 1.0}
      levels:
        description: the factors by which images are shrunk, from coarse to fine
        type: array
        minItems: 1
        items: {type: integer, minimum: 1}
        default: [4, 2, 1]
      iterations: {description: the most iterations at each level, type: integer, minimum: 1, default: 60}
      tolerance: {description: the relative gain of an iteration at which to stop, type: number, minimum: 0, default: 0.001}
      steps: {description: time steps; they are doubled while a geodesic's energy drifts by over 1 %, type: integer, minimum: 1, default: 2}
      batch: {description: subjects in memory at once; by default set by the size of the images, type: integer, minimum: 1}
      device: {description: the torch device (cpu or cuda), type: string, default: cpu}
      one_job:
        description: fit the images in one job, not one a subject; quicker for slices and small images
        type: boolean
        default: false
      processes:
        description: the processes that share out a group's subjects, at most one a core
        type: integer
        minimum: 1
        default: 1
      validation:
        description: choose `slope_sd` for images by cross-validation, one job for each candidate and fold
        type: object
        additionalProperties: false
        properties:
          slope_sd:
            description: the candidates
            type: array
            minItems: 1
            items: {type: number, exclusiveMinimum: 0}
            default: [0.2, 0.4, 1, 3]
          folds:
            description: the number of folds, from 2; or 0 to leave one subject out at a time
            type: integer
            minimum: 0
            not: {const: 1}
            default: 5
          groups:
            description: the groups whose models are validated; by default all
            type: array
            minItems: 1
            items: {type: [string, integer]}
      permutations: {description: permutations of the test between groups, type: integer, minimum: 1, default: 9999}
      seed: {description: the seed of folds and permutations, type: integer, minimum: 0, default: 0}

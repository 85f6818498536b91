properties:
  cohort:
    description: the study's tables, and where its scans are
    type: object
    additionalProperties: false
    required: [table]
    properties:
      table:
        description: the study's table, or a list of tables to join by subject, each recognised from its columns
        type: [string, array]
        minLength: 1
        minItems: 1
        items: {type: string, minLength: 1}
      freesurfer:
        description: a FreeSurfer or FastSurfer SUBJECTS_DIR, a Clinica CAPS folder, or a BIDS derivatives folder
        type: string
        minLength: 1
      segmentation:
        description: the label volume's name, or a glob that fits one file, in mri/; or the end of a BIDS file's name. By default the aseg
        type: string
        pattern: "^[^/]+$"
      stream:
        description: which FreeSurfer results to use; auto takes the longitudinal ones of each subject who has them
        enum: [auto, longitudinal, cross_sectional]
        default: auto
      columns:
        description: "the column that has each role, such as {subject: ID, age: AgeAtScan}; null ignores a role"
        type: object
        additionalProperties: {type: [string, "null"]}
      codes:
        description: "what a role's values mean, such as {sex: {1: male, 2: female}}"
        type: object
        additionalProperties:
          type: object
          additionalProperties: {type: [string, number, boolean, "null"]}
      values:
        description: "columns' codes for no value, and their range, such as {WAIS: {missing: [95, 96], min: 0, max: 93}}"
        type: object
        additionalProperties:
          description: for a column or a pattern with *, a list `missing`, and `min` and `max`
          type: object
          additionalProperties: false
          properties:
            missing: {type: array, items: {type: [string, number]}}
            min: {type: number}
            max: {type: number}
      patterns:
        description: 'names built from columns, such as {path: "masks/{subject}_{visit}.nii.gz"}'
        type: object
        additionalProperties: false
        properties:
          scan: {description: the name of each row's FreeSurfer folder, type: string, minLength: 1}
          path: {description: each row's label volume or shape, type: string, minLength: 1}
          transform: {description: each row's transform to standard space, type: string, minLength: 1}
          image: {description: each row's intensity image, type: string, minLength: 1}
          t1: {description: each row's T1 image for recon-all, type: string, minLength: 1}
      select:
        description: "the subjects to keep, such as {group: [converter], baseline_age: {min: 60}}"
        type: object
        additionalProperties:
          description: a value, a list of values, or a range with min and max
          type: [string, number, boolean, array, object]
          items: {type: [string, number, boolean]}
          additionalProperties: false
          properties:
            min: {type: number}
            max: {type: number}
      recon_all:
        description: run FreeSurfer on the table's `t1` images; true, or a block with flags, threads and skip
        type: [boolean, object]
        additionalProperties: false
        properties:
          flags:
            description: further arguments of every recon-all call, such as ["-3T"]
            type: array
            items: {type: string}
          threads: {description: the threads of each call; 1 unless set, type: integer, minimum: 1}
          skip:
            description: scans to leave out, as "subject" or "subject/visit"
            type: array
            items: {type: string}
      min_visits:
        description: the fewest usable scans with which a subject is kept
        type: integer
        minimum: 1
        default: 1
      max_unmatched:
        description: the share of the subjects' scans on disk that may find no row before a run stops; 0.1 unless set
        type: number
        minimum: 0
        maximum: 1
      amyloid_cutoffs:
        description: amyloid is positive below abeta (CSF, pg/mL) or above the others (PET)
        type: object
        additionalProperties: false
        properties:
          abeta: {description: "980 unless set, or 192 for the AlzBio3 assay", type: number}
          av45: {description: 1.11 unless set, type: number}
          fbb: {description: 1.08 unless set, type: number}
          pib: {description: 1.44 unless set, type: number}
          centiloids: {description: 20 unless set, type: number}
      dates:
        description: how to read 01/02/2024, where no date of the table shows it
        enum: [day_first, month_first]
      encoding:
        description: the code page of tables that are not Unicode, such as cp1251
        type: string
        minLength: 1
      sheet:
        description: the worksheet of a workbook; by default the one with the most known columns
        type: string
        minLength: 1

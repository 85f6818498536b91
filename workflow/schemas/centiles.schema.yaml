properties:
  centiles:
    description: centiles of volume and of its change, and maps of unusual surface, from the controls; true, or a block
    type: [boolean, object]
    additionalProperties: false
    properties:
      measures:
        description: a list of columns of the tables to chart too; with no structures, by default those of the hippocampus
        type: array
        items: {type: string, minLength: 1}
      covariates:
        description: a list of columns to allow for beside age, sex and scanner, such as eTIV
        type: array
        items: {type: string, minLength: 1}
      by: {description: the column of subjects.tsv that tells the controls, type: string, minLength: 1, default: group}
      controls:
        description: a list of the values of that column that controls have
        type: array
        minItems: 1
        items: {type: [string, number]}
        default: [CN]
      model:
        description: the folder <structure>/centiles of an earlier run, to use its norms; {structure} stands for each
        type: string
        minLength: 1
      adapt:
        description: whether this cohort's controls move the saved chart to its overall level and its scanners
        type: boolean
        default: false
      subjects:
        description: a list of the subjects that the report draws on the chart, by default one whose change is unusual
        type: array
        items: {type: [string, integer]}
        default: []

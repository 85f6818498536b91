properties:
  scanner:
    description: >-
      a list of the columns that say how a visit was acquired; by default those of scanner, site and FLDSTRENG that the
      table has and that are not cofactors, and [] for none
    type: array
    items: {type: string, minLength: 1}

apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.profiles
name: profiles
version: 1.0.0
status: active
description:
  purpose: A monthly index's holdings for each month, from the day on which they are fixed.
customProperties:
  - {property: owner, value: index_id}
  - {property: supersedes, value: [index_id, effective_date]}
schema:
  - name: profiles
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: effective_date
        logicalType: date
        physicalType: DATE
        description: The first business day of the month that the profile is for.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond.
        required: true
        primaryKey: true
      - name: fixed_on
        logicalType: date
        physicalType: DATE
        description: The day on which the profile was fixed.
        required: true
      - name: par
        logicalType: number
        physicalType: DOUBLE
        description: Par held, in units of the bond's currency.
        required: true
        customProperties: [{property: comparedTo, value: par}]
      - name: source
        logicalType: string
        physicalType: VARCHAR
        description: selection; official; or held, where no bond was eligible.
        required: true
      - name: date
        logicalType: date
        physicalType: DATE
        description: The business day with which the row was published.
        required: true
        customProperties: [{property: internal, value: true}]

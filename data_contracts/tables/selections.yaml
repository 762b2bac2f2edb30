apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.selections
name: selections
version: 1.0.0
status: active
description:
  purpose: Each bond that a monthly selection considered, with the rule that decided it.
customProperties:
  - {property: owner, value: index_id}
  - {property: descriptive, value: true}
schema:
  - name: selections
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The business day with which the row was published.
        required: true
        customProperties: [{property: internal, value: true}]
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
      - name: selected
        logicalType: boolean
        physicalType: BOOLEAN
        description: Whether the bond met every rule.
        required: true
      - name: rule
        logicalType: string
        physicalType: VARCHAR
        description: >-
          The first rule that it failed, or the rule that selected it, by rule-book number.
        required: true
      - name: reason
        logicalType: string
        physicalType: VARCHAR
        description: That rule in words.
        required: true

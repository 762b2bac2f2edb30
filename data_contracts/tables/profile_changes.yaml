apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.profile_changes
name: profile_changes
version: 1.0.0
status: active
description:
  purpose: Each change of holdings, dated at the close where it is made.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: profile_changes
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The business day.
        required: true
        primaryKey: true
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond.
        required: true
        primaryKey: true
      - name: change
        logicalType: string
        physicalType: VARCHAR
        description: add, remove or resize.
        required: true
      - name: par_change
        logicalType: number
        physicalType: DOUBLE
        description: The change in par held, in units of the bond's currency.
        required: true
        customProperties: [{property: comparedTo, value: par_change}]
      - name: reason
        logicalType: string
        physicalType: VARCHAR
        description: Why, with the rule-book number.
        required: true
        customProperties: [{property: descriptive, value: true}]

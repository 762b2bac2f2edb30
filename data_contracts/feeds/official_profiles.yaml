apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.official_profiles
name: official_profiles
version: 1.0.0
status: active
description:
  purpose: >-
    A monthly index's holdings as its administrator published them. They replace its own selection
    for that month.
customProperties:
  - {property: datedBy, value: effective_date}
  - {property: reachDays, value: 14}
schema:
  - name: official_profiles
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
        description: The bond's identifier, in capitals.
        required: true
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z0-9][A-Z0-9._-]*$"}
      - name: par
        logicalType: number
        physicalType: DOUBLE
        description: Par held, in units of the bond's currency.
        required: true
        logicalTypeOptions: {exclusiveMinimum: 0}

apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.amounts
name: amounts
version: 1.0.0
status: active
description:
  purpose: Each bond's amount outstanding, from a date on.
customProperties:
  - {property: datedBy, value: date}
schema:
  - name: amounts
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The first day on which the amount holds.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond's identifier, in capitals.
        required: true
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z0-9][A-Z0-9._-]*$"}
      - name: outstanding
        logicalType: number
        physicalType: DOUBLE
        description: Par outstanding, in units of the bond's currency.
        required: true
        logicalTypeOptions: {minimum: 0}
      - name: unavailable
        logicalType: number
        physicalType: DOUBLE
        description: Par held by the central bank or stripped.
        logicalTypeOptions: {minimum: 0}

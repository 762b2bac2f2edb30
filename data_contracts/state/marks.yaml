apiVersion: v3.1.0
kind: DataContract
id: closemark.state.marks
name: marks
version: 1.0.0
status: active
description:
  purpose: Each bond's value at the close, from which its next day's change is measured.
customProperties:
  - {property: owner, value: basis}
schema:
  - name: marks
    properties:
      - name: basis
        logicalType: string
        physicalType: VARCHAR
        description: The pricing basis.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond.
        required: true
        primaryKey: true
      - name: settlement_date
        logicalType: date
        physicalType: DATE
        description: The day on which that close settles.
        required: true
      - name: clean_price
        logicalType: number
        physicalType: DOUBLE
        description: Per 100 of par.
        required: true
      - name: accrued
        logicalType: number
        physicalType: DOUBLE
        description: Per 100 of par.
        required: true
      - name: redeemed
        logicalType: boolean
        physicalType: BOOLEAN
        description: True once all of the bond has been repaid.
        required: true

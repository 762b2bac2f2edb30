apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.rolled_days
name: rolled_days
version: 1.0.0
status: active
description:
  purpose: Days that were not ready, and that an operator had calculated on the last prices.
customProperties:
  - {property: owner, value: market}
schema:
  - name: rolled_days
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The business day.
        required: true
        primaryKey: true
      - name: family
        logicalType: string
        physicalType: VARCHAR
        description: The index family.
        required: true
        primaryKey: true
      - name: market
        logicalType: string
        physicalType: VARCHAR
        description: The currency and calendar.
        required: true
        primaryKey: true
      - name: reason
        logicalType: string
        physicalType: VARCHAR
        description: What was missing.
        required: true
        customProperties: [{property: descriptive, value: true}]

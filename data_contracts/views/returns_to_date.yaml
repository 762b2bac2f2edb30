apiVersion: v3.1.0
kind: DataContract
id: closemark.views.returns_to_date
name: returns_to_date
version: 1.0.0
status: active
description:
  purpose: Each index's return so far in the month and in the year, on every day.
schema:
  - name: returns_to_date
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
      - name: month_to_date_pct
        logicalType: number
        physicalType: DOUBLE
        description: Since the last close of the month before.
        required: true
      - name: year_to_date_pct
        logicalType: number
        physicalType: DOUBLE
        description: Since the last close of the year before.
        required: true

apiVersion: v3.1.0
kind: DataContract
id: closemark.views.monthly_returns
name: monthly_returns
version: 1.0.0
status: active
description:
  purpose: Each index's return in each calendar month, to date in the last.
schema:
  - name: monthly_returns
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: month
        logicalType: date
        physicalType: DATE
        description: The first day of the month.
        required: true
        primaryKey: true
      - name: last_date
        logicalType: date
        physicalType: DATE
        description: The last day counted.
        required: true
      - name: return_pct
        logicalType: number
        physicalType: DOUBLE
        description: The daily returns, compounded.
        required: true

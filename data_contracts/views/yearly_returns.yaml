apiVersion: v3.1.0
kind: DataContract
id: closemark.views.yearly_returns
name: yearly_returns
version: 1.0.0
status: active
description:
  purpose: Each index's return in each calendar year, to date in the last.
schema:
  - name: yearly_returns
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: year
        logicalType: integer
        physicalType: BIGINT
        description: The calendar year.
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

apiVersion: v3.1.0
kind: DataContract
id: closemark.files.levels
name: levels
version: 1.0.0
status: active
description:
  purpose: Official levels, for reconcile.
schema:
  - name: levels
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
        description: Needed only where the file has several indexes.
        primaryKey: true
      - name: price_level
        logicalType: number
        physicalType: DOUBLE
        description: The price index.
        logicalTypeOptions: {exclusiveMinimum: 0}
      - name: total_return_level
        logicalType: number
        physicalType: DOUBLE
        description: The total return index.
        logicalTypeOptions: {exclusiveMinimum: 0}

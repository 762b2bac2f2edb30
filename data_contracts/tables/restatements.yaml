apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.restatements
name: restatements
version: 1.0.0
status: active
description:
  purpose: >-
    Each index-level figure that a restatement changed. The old rows of any table can be read as of
    an earlier publication.
schema:
  - name: restatements
    properties:
      - name: restated_in
        logicalType: integer
        physicalType: BIGINT
        description: The publication that restated it.
        required: true
        primaryKey: true
      - name: table_name
        logicalType: string
        physicalType: VARCHAR
        description: index_levels, index_fixings or index_analytics.
        required: true
        primaryKey: true
      - name: date
        logicalType: date
        physicalType: DATE
        description: The business day of the figure.
        required: true
        primaryKey: true
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: fixing
        logicalType: string
        physicalType: VARCHAR
        description: The fixing, for a figure of index_fixings.
        primaryKey: true
      - name: figure
        logicalType: string
        physicalType: VARCHAR
        description: The column that changed.
        required: true
        primaryKey: true
      - name: old_value
        logicalType: number
        physicalType: DOUBLE
        description: As it was published. Empty where the row is new.
      - name: new_value
        logicalType: number
        physicalType: DOUBLE
        description: As restated. Empty where the row was withdrawn.
      - name: difference_bp
        logicalType: number
        physicalType: DOUBLE
        description: >-
          For a level: new over old, less one.
      - name: reason
        logicalType: string
        physicalType: VARCHAR
        description: The operator's reason.
        required: true
      - name: restated_by
        logicalType: string
        physicalType: VARCHAR
        description: The operating-system user.
        required: true
      - name: restated_at
        logicalType: timestamp
        physicalType: TIMESTAMP
        description: In UTC.
        required: true

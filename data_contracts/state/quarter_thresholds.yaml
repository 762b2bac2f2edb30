apiVersion: v3.1.0
kind: DataContract
id: closemark.state.quarter_thresholds
name: quarter_thresholds
version: 1.0.0
status: active
description:
  purpose: The price thresholds that were calculated for the quarter.
customProperties:
  - {property: owner, value: market}
schema:
  - name: quarter_thresholds
    properties:
      - name: market
        logicalType: string
        physicalType: VARCHAR
        description: The market.
        required: true
        primaryKey: true
      - name: quarter
        logicalType: date
        physicalType: DATE
        description: The quarter's first day.
        required: true
        primaryKey: true
      - name: kind
        logicalType: string
        physicalType: VARCHAR
        description: Either spread or move.
        required: true
        primaryKey: true
      - name: covered
        logicalType: boolean
        physicalType: BOOLEAN
        description: True for covered bonds.
        required: true
        primaryKey: true
      - name: country
        logicalType: string
        physicalType: VARCHAR
        description: For a spread of other bonds, their country.
      - name: band
        logicalType: string
        physicalType: VARCHAR
        description: For a spread, the band of maturities.
      - name: value
        logicalType: number
        physicalType: DOUBLE
        description: In price points.
        required: true
      - name: observations
        logicalType: integer
        physicalType: INTEGER
        description: The size of the sample.
        required: true

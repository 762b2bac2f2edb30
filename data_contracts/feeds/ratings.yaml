apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.ratings
name: ratings
version: 1.0.0
status: active
description:
  purpose: Long-term credit ratings, each of one bond, issuer or country.
customProperties:
  - {property: datedBy, value: date}
schema:
  - name: ratings
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The first day on which the rating counts.
        required: true
        primaryKey: true
      - name: agency
        logicalType: string
        physicalType: VARCHAR
        description: The rating agency.
        required: true
        primaryKey: true
        quality:
          - metric: invalidValues
            mustBe: 0
            arguments:
              validValues: [sp, moodys, fitch, dbrs]
      - name: rating
        logicalType: string
        physicalType: VARCHAR
        description: On the agency's own scale. NR, WR, WD and N/A end its rating.
        required: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond that is rated.
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z0-9][A-Z0-9._-]*$"}
      - name: issuer
        logicalType: string
        physicalType: VARCHAR
        description: The issuer that is rated.
        primaryKey: true
      - name: country
        logicalType: string
        physicalType: VARCHAR
        description: The sovereign that is rated, as a two-letter ISO 3166 code.
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z]{2}$"}
      - name: solicited
        logicalType: boolean
        physicalType: BOOLEAN
        description: Whether the issuer asked for the rating.
        customProperties: [{property: default, value: true}]

apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.markets
name: markets
version: 1.0.0
status: active
description:
  purpose: >-
    The markets of CaRD's base universe. A country's latest row stands whole, so an empty cell
    takes the default and not an earlier row's value.
customProperties:
  - {property: datedBy, value: date}
  - {property: reachDays, value: 62}
schema:
  - name: markets
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The row counts from the profile held in this date's month.
        required: true
        primaryKey: true
      - name: country
        logicalType: string
        physicalType: VARCHAR
        description: A two-letter ISO 3166 code.
        required: true
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z]{2}$"}
      - name: member
        logicalType: boolean
        physicalType: BOOLEAN
        description: False takes the market out of the universe.
        required: true
      - name: min_outstanding
        logicalType: number
        physicalType: DOUBLE
        description: >-
          The least par available that a bond needs, in its currency. Empty: any.
        logicalTypeOptions: {minimum: 0}
      - name: currency
        logicalType: string
        physicalType: VARCHAR
        description: >-
          The market's local currency. Empty: the country's own.
        logicalTypeOptions: {pattern: "^[A-Z]{3}$"}
      - name: calendar
        logicalType: string
        physicalType: VARCHAR
        description: >-
          The market's calendar. Empty: its currency's own.

apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.prices
name: prices
version: 1.0.0
status: active
description:
  purpose: >-
    Clean prices per 100 of par: either price, or bid and offer.
customProperties:
  - {property: datedBy, value: date}
  - {property: observations, value: [price, bid, offer]}
schema:
  - name: prices
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The trading day.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond's identifier, in capitals.
        required: true
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z0-9][A-Z0-9._-]*$"}
      - name: price
        logicalType: number
        physicalType: DOUBLE
        description: A lone price, which serves as bid, mid and offer.
        logicalTypeOptions: {minimum: 0}
      - name: bid
        logicalType: number
        physicalType: DOUBLE
        description: The bid.
        logicalTypeOptions: {minimum: 0}
      - name: offer
        logicalType: number
        physicalType: DOUBLE
        description: The offer.
        logicalTypeOptions: {minimum: 0}
      - name: fixing
        logicalType: string
        physicalType: VARCHAR
        description: The time of the quote, CET. The close is 17:15.
        primaryKey: true
        quality:
          - metric: invalidValues
            mustBe: 0
            arguments:
              validValues: ["11:00", "16:00", "17:15"]
        customProperties: [{property: default, value: "17:15"}]
      - name: source
        logicalType: string
        physicalType: VARCHAR
        description: >-
          primary; indicative (BondVision), used where there is no primary quote; or second, which
          only confirms a quote.
        primaryKey: true
        quality:
          - metric: invalidValues
            mustBe: 0
            arguments:
              validValues: [primary, indicative, second]
        customProperties: [{property: default, value: primary}]
      - name: family
        logicalType: string
        physicalType: VARCHAR
        description: >-
          The one family that the quote is for. Empty: every family that has no quote of its own.
        primaryKey: true

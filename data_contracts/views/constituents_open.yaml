apiVersion: v3.1.0
kind: DataContract
id: closemark.views.constituents_open
name: constituents_open
version: 1.0.0
status: active
description:
  purpose: >-
    The holdings that will earn the next day's return, at this day's close, with each bond's
    analytics.
customProperties:
  - {property: extends, value: [constituents, bond_analytics]}
schema:
  - name: constituents_open
    properties: []

-- PostgreSQL runs this once, when its volume is new. closemark makes its own tables on first use.
CREATE DATABASE closemark;

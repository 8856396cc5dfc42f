\echo Use "ALTER EXTENSION walrec UPDATE TO '1.1'" to load this file. \quit

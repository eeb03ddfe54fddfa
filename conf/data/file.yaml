source: file
path: null

# Follow-up as two date columns, in place of data.time.
start: null
end: null
dayfirst: null

# The file's format. null is detected.
encoding: null
separator: null
decimal: null
sheet: null
header_row: null
value_labels: null

format: jb-book
root: book/index
parts:
  - caption: Results
    chapters:
      - file: book/findings
  - caption: The papers
    chapters:
      - file: notebooks/active_queue_management

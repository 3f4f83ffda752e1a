global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: graphtide
    # Without a token, the series of watched nodes are left out.
    authorization: { credentials_file: /run/secrets/graphtide_read_token }
    static_configs:
      - targets: ["graphtide:8080"]

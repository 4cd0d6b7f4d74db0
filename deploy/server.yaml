# The training server: twinpace-train serve server.yaml. docs/server.md has every key.

broker:
  host: localhost
  username: twinpace-server
  password_file: password

# Signs every model. Make it with: twinpace-train keygen server.key
key: server.key

# The workstation's model folders that gateways start from, with their data/. They are only read.
models: [models/substation]

# Alerts, uploaded samples and every model version. Back it up.
store: /var/lib/twinpace-server

# gather: 4d
# approval: plant_changed
# max_members: 8
# workers: 1
# scheduler: tcp://dask.example.org:8786

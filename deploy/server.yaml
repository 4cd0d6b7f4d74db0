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

# The console is at http://127.0.0.1:8470. To open it to a team, see docs/console.md.
# console:
#   listen: 0.0.0.0:8470
#   url: https://twin.example.org:8470
#   cert_file: console.pem
#   key_file: console.key

# Who is told when a plant needs attention. Try it with: twinpace-train notify-test server.yaml
# notifications:
#   urls: ["mailtos://mail.example.org?from=twinpace@example.org&to=shift@example.org"]
#   urls_env: TWINPACE_RECEIVERS

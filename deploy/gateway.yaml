# The gateway: twinpace run gateway.yaml. Relative paths start from this file's folder. docs/gateway.md has every key.

# Its name in topics and in the fleet. With deploy/mosquitto/acl it is also its user name.
name: north

# The plant's broker: signals come from it and predictions go to it.
broker:
  host: localhost
  username: north
  password_file: password

# The training server's broker. Without this section it is the one above.
upstream:
  host: mqtt.example.org
  port: 8883
  ca_file: ca.pem
  cert_file: north.pem
  key_file: north.key

# Models from the server are refused unless one of these keys has signed them.
trusted_keys: [server.key.pub]

state: /var/lib/twinpace
# max_disk_mb: 512
# metrics: 127.0.0.1:9464

plants:
  - model: models/substation
    # By default plant/<gateway>/<plant>/#
    topics: [plant/north/#]
    # Or, in place of topics, one of these:
    # sparkplug: {nodes: [north/Edge1]}
    # opcua: {url: "opc.tcp://plc.example.org:4840"}
    # A signal of the model, and its tag where that is called something else.
    tags:
      t_amb: Weather.Outside
    # For tags that are sent only when they change.
    # max_age: 1h

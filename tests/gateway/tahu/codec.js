// Eclipse Tahu's Sparkplug B codec, a line at a time: a payload as JSON gives its hex, and hex in quotes its JSON.
const codec = require("sparkplug-payload").get("spBv1.0");

require("readline").createInterface({ input: process.stdin }).on("line", (line) => {
  const given = JSON.parse(line);
  if (typeof given === "string") {
    console.log(JSON.stringify(codec.decodePayload(Buffer.from(given, "hex"))));
    return;
  }
  if (given.body) given.body = Buffer.from(given.body, "hex");
  console.log(JSON.stringify(Buffer.from(codec.encodePayload(given)).toString("hex")));
});

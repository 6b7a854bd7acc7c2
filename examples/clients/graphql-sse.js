// Follows a subscription with graphql-sse, and subscribes again when the router says that it is worth it.
// Usage: node examples/clients/graphql-sse.js [URL] [SUBSCRIPTION]
import { setTimeout as sleep } from "node:timers/promises";
import { createClient } from "graphql-sse";
import { query, resubscribeDelay, url } from "./resubscribe.js";

// The client reconnects by itself after a network error, but to it a rejection is a result like any other.
const client = createClient({ url });

for (;;) {
  /** @type {number | undefined} */
  let delay;
  for await (const result of client.iterate({ query })) {
    console.log(JSON.stringify(result));
    delay = resubscribeDelay(result);
  }
  if (delay === undefined) break;
  await sleep(delay);
}

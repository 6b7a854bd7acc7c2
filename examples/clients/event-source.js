// Follows a subscription with a plain EventSource, and subscribes again when the router says that it is worth it.
// Usage: node examples/clients/event-source.js [URL] [SUBSCRIPTION]
import { EventSource } from "eventsource"; // Browsers have it built in.
import { query, resubscribeDelay, url } from "./resubscribe.js";

function subscribe() {
  const source = new EventSource(`${url}?${new URLSearchParams({ query })}`);
  /** @type {number | undefined} */
  let delay;

  source.addEventListener("next", (event) => {
    const result = JSON.parse(event.data);
    console.log(JSON.stringify(result));
    delay = resubscribeDelay(result);
  });

  source.addEventListener("complete", () => {
    // Left open, an EventSource would reconnect by itself, whatever `retryAfter` says.
    source.close();
    if (delay !== undefined) setTimeout(subscribe, delay);
  });
}

subscribe();

// Composes supergraph.graphql from the files in subgraphs/. With --check, fails if it is out of date instead.
import { readFileSync, writeFileSync } from "node:fs";
import { composeServices } from "@theguild/federation-composition";
import { parse } from "graphql";

/** @type {Record<string, number>} */
const ports = { accounts: 4001, inventory: 4002, products: 4003, reviews: 4004, search: 4005 };
const target = new URL("supergraph.graphql", import.meta.url);

const result = composeServices(
  Object.entries(ports).map(([name, port]) => ({
    name,
    url: `http://127.0.0.1:${port}/graphql`,
    typeDefs: parse(readFileSync(new URL(`subgraphs/${name}.graphql`, import.meta.url), "utf8")),
  })),
);
if (result.errors) throw new AggregateError(result.errors, "the subgraphs do not compose");

const supergraph = `${result.supergraphSdl
  .replace(/[ \t]+$/gm, "")
  .replace(/\n{3,}/g, "\n\n")
  .trim()}\n`;
if (!process.argv.includes("--check")) {
  writeFileSync(target, supergraph);
} else if (readFileSync(target, "utf8") !== supergraph) {
  throw new Error("demo/supergraph.graphql is out of date: run `npm run compose`");
}

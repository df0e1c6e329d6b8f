// A visitor's device. What it requests, and when, does not depend on the likes: it loads the catalogue and reads the
// model whole, at fixed times, and takes its turns even with nothing to train.

import { type Call, connect, type Device, forget, publicKey, type Reading } from "../src/index.js";
import type { Round } from "./cluster.js";
import { type Item, ranked, shopping } from "./taste.js";
import { byId, say, showCatalogue, showRounds, showSuggestions, showWrite } from "./view.js";

const SUGGESTIONS = 8;
const REFRESH_MILLISECONDS = 2000;
/** A turn that fails for so many seconds begins anew, so that the page soon finds a gateway that is back. */
const TURN_WAIT = 10;

const likes = new Set(JSON.parse(localStorage.getItem("likes") ?? "[]") as string[]);
const training = byId<HTMLInputElement>("training");
const leaving = new AbortController();
let items = new Map<string, Item>();
let model: Reading | undefined;
let wanted: [string[], number] = [[], 0];
let turn = new AbortController();

function rest(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, REFRESH_MILLISECONDS));
}

async function fromShop(path: string, method = "GET"): Promise<unknown> {
  const response = await fetch(path, { method }).catch(() => undefined);
  if (!response?.ok) throw new Error("the shop's own server does not answer");
  return response.json();
}

function titleOf(name: string): string {
  return items.get(name)?.title ?? name;
}

function showLikes(): void {
  say(
    "did",
    likes.size > 0 ? `You like ${[...likes].map(titleOf).join(", ")}.` : "You like nothing yet.",
  );
  const best = model && likes.size > 0 ? ranked(model.rows, likes).slice(0, SUGGESTIONS) : [];
  showSuggestions(best.flatMap((name) => items.get(name) ?? []));
}

function toggle(name: string): void {
  if (!likes.delete(name)) likes.add(name);
  localStorage.setItem("likes", JSON.stringify([...likes]));
  showLikes();
}

function showTrouble(error: unknown): void {
  if (!(error instanceof Error) || error.name === "AbortError") return;
  if (error.name === "Unavailable") {
    say(
      "trouble",
      `The gateway is away, so nothing is read or trained. The page keeps trying. (${error.message})`,
    );
  } else if (error.name === "Denied") {
    say(
      "trouble",
      `This device is shut out: ${error.message}. “Forget everything” enrols a new one.`,
    );
    leaving.abort();
  } else {
    say("trouble", `Something has failed: ${error.message}.`);
  }
}

function onCall(call: Call): void {
  if (call.name === "write" && call.status === 200) showWrite(call, ...wanted);
}

async function watch(device: Device): Promise<void> {
  while (!leaving.signal.aborted) {
    try {
      model = await device.read([...items.keys()], { wait: 1 });
      showLikes();
      const { lastSummed } = await device.standing({ wait: 1 });
      showRounds((await fromShop("/rounds")) as Round[], lastSummed);
      const turns = ((await device.state()) ?? 0) as number;
      say(
        "standing",
        lastSummed === null
          ? "No turn of yours has landed yet."
          : `Your last turn landed in round ${lastSummed}. Turns in which you have taught the model: ${turns}.`,
      );
      if (!leaving.signal.aborted) say("trouble", "");
    } catch (error) {
      showTrouble(error);
    }
    await rest();
  }
}

async function takeTurns(device: Device): Promise<void> {
  const task = shopping(
    [...items.keys()],
    likes,
    (liked, others) => (wanted = [liked.map(titleOf), others.length]),
  );
  while (!leaving.signal.aborted) {
    turn = new AbortController();
    if (training.checked)
      await device.takeTurn(task, { wait: TURN_WAIT, signal: turn.signal }).catch(showTrouble);
    await rest();
  }
}

/** The key is made here, and the shop gets only its public half. */
async function enrolled(): Promise<Device> {
  // Two tabs must not both enrol.
  const credential = await navigator.locks.request("enrolment", async () => {
    const stored =
      localStorage.getItem("credential") ??
      JSON.stringify(await fromShop(`/enrol/${await publicKey()}`, "POST"));
    localStorage.setItem("credential", stored);
    return stored;
  });
  return connect(credential, { onCall });
}

async function forgetEverything(): Promise<void> {
  leaving.abort();
  turn.abort();
  await forget();
  localStorage.clear();
  location.reload();
}

async function main(): Promise<void> {
  training.checked = localStorage.getItem("training") !== "false";
  training.addEventListener("change", () => {
    localStorage.setItem("training", String(training.checked));
    turn.abort();
  });
  byId("forget").addEventListener("click", () => void forgetEverything().catch(showTrouble));
  const catalogue = (await fromShop("/catalogue")) as Item[];
  items = new Map(catalogue.map((item) => [item.name, item]));
  showCatalogue(catalogue, likes, toggle);
  showLikes();
  const device = await enrolled();
  await Promise.all([watch(device), takeTurns(device)]);
}

main().catch(showTrouble);

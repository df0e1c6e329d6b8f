// Simulated shoppers. Each is a device like a visitor's, with a credential and a folder of its own.

import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { connect } from "../src/node.js";
import type { Catalogue } from "./catalogue.js";
import type { Cluster } from "./cluster.js";
import { shopping } from "./taste.js";

/** These make whole teams of five. */
const REGULARS = 60;
/** So many are always without a team, so that a visitor completes one. */
const NEWCOMERS = 4;
const MOST_SHOPPERS = 400;
/** After so many rounds the model is trained, and shoppers rest between their turns. */
const BUSY_ROUNDS = 30;
const REST_MILLISECONDS = 8000;

export class Shoppers {
  private count = 0;
  private joined = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly catalogue: Catalogue,
    private readonly onError: (error: unknown) => void,
  ) {}

  start(): void {
    for (let n = 0; n < REGULARS + NEWCOMERS; n++) this.add();
  }

  private add(): void {
    if (this.count < MOST_SHOPPERS) this.shop(this.count++).catch(this.onError);
  }

  private async shop(number: number): Promise<never> {
    const folder = join(this.cluster.folder, `shopper-${number}`);
    const device = await connect(await this.cluster.enrol(), { folder });
    const names = this.catalogue.items.map(({ name }) => name);
    const task = shopping(names, new Set(this.catalogue.likesOf(number)));
    let hasTeam = false;
    for (;;) {
      const turn = await device.takeTurn(task);
      if (!hasTeam && (await device.state()) !== undefined) {
        hasTeam = true;
        // Once the regulars have their teams, each that joins a visitor's is replaced.
        if (++this.joined > REGULARS) this.add();
      }
      if (hasTeam && turn && turn.round > BUSY_ROUNDS) await sleep(REST_MILLISECONDS);
    }
  }
}

// A guarded cluster on loopback, whose coordinator serves devices.

import { type ChildProcess, execFile, spawn } from "node:child_process";
import { mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

/** This file is bundled into `web/dist/shop`. */
export const ROOT = fileURLToPath(new URL("../../..", import.meta.url));
const PRUW = join(ROOT, "target/release/pruw");

export interface Round {
  round: number;
  writers: number;
}

export class Cluster {
  readonly folder = mkdtempSync(join(tmpdir(), "pruw-shop-"));
  private readonly servers: ChildProcess[] = [];
  private coordinator: ChildProcess | undefined;
  private enrolled = 0;

  /** From this `port` on it takes one for each database, and three more. */
  constructor(
    private readonly port: number,
    private readonly databases = 8,
  ) {
    process.on("exit", () => this.stop());
  }

  /** Serves a table whose rows have these `names`. The cluster's file begins with the `policy`. */
  async start(names: string[], policy: string, flags: string): Promise<void> {
    const door = `http://127.0.0.1:${this.port + this.databases + 2}`;
    await this.run(
      `cluster init c --databases ${this.databases} --port ${this.port} --devices ${door}`,
    );
    const file = join(this.folder, "c/cluster.toml");
    writeFileSync(file, `${policy}\n${readFileSync(file, "utf8")}`);
    writeFileSync(join(this.folder, "items.txt"), names.join("\n"));
    for (let n = 0; n < this.databases; n++)
      this.servers.push(this.spawn(`serve --cluster c --database ${n}`));
    const task = "--task ratings --feedback implicit --items items.txt";
    await this.coordinate(`--devices ${task} --rounds 0 --out run ${flags}`);
  }

  /** Starts the coordinator, and waits until it listens. */
  async coordinate(flags: string): Promise<void> {
    const known = this.log().length;
    const coordinator = this.spawn(`train --cluster c ${flags}`);
    this.coordinator = coordinator;
    while (!this.log().includes("listening for devices", known)) {
      if (coordinator.exitCode !== null)
        throw new Error(`the cluster did not start:\n${this.log()}`);
      await sleep(50);
    }
  }

  killCoordinator(): void {
    this.coordinator?.kill("SIGKILL");
  }

  /** A credential's text. It is for the device's own `key`, or else brings one along. */
  async enrol(key?: string): Promise<string> {
    const out = `${this.enrolled++}.json`;
    await this.run(`enrol --cluster c --out ${out}${key ? ` --key ${key}` : ""}`);
    return readFileSync(join(this.folder, out), "utf8");
  }

  /** The rounds that have landed. */
  rounds(): Round[] {
    const lines = this.text("run/metrics.jsonl").split("\n").slice(0, -1);
    return lines
      .map((line) => JSON.parse(line) as Round)
      .map(({ round, writers }) => ({ round, writers }));
  }

  async run(command: string): Promise<string> {
    return (await promisify(execFile)(PRUW, command.split(" "), { cwd: this.folder })).stdout;
  }

  log(): string {
    return this.text("log");
  }

  stop(): void {
    this.killCoordinator();
    for (const server of this.servers) server.kill("SIGKILL");
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }

  private text(file: string): string {
    try {
      return readFileSync(join(this.folder, file), "utf8");
    } catch {
      // It has not been written yet.
      return "";
    }
  }

  private spawn(command: string): ChildProcess {
    const log = openSync(join(this.folder, "log"), "a");
    return spawn(PRUW, command.trim().split(" "), {
      cwd: this.folder,
      stdio: ["ignore", "ignore", log],
    });
  }
}

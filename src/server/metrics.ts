import type { Logger } from 'pino';
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import { FOLLOWER_STATES, type PbxStatus } from '../admin/pbxs.js';
import type { Observer } from '../auth/context.js';
import type { Backlog } from '../auth/outbox.js';
import { CALL_RESULTS } from '../call/gate.js';
import { logSignIn } from './sign-in-log.js';

/** No label names a user, a number or an address. */
export class Metrics {
  readonly registry = new Registry();
  private readonly registers = [this.registry];
  readonly calls = this.counter('calls_total', 'Calls offered to this node. One that is flooded was also taken.', [
    'result',
  ]);
  private readonly signIns = this.counter('sign_ins_total', 'Sign-in attempts.', ['interface', 'outcome']);
  private readonly locks = this.counter('locks_total', 'Locks raised by failures.', ['credential']);
  private readonly storeErrors = this.counter(
    'store_errors_total',
    'Requests refused because a store did not answer.',
    ['store'],
  );
  private readonly latency = new Histogram({
    name: 'vmgate_sign_in_seconds',
    help: 'From a complete credential to its outcome.',
    labelNames: ['interface'],
    buckets: [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5],
    registers: this.registers,
  });
  private readonly backlogWrites = this.backlogGauge('writes', 'Writes that are waiting.');
  private readonly backlogAge = this.backlogGauge('age_seconds', 'How long the oldest of them has waited.');
  private readonly followerStates = new Gauge({
    name: 'vmgate_followers',
    help: 'Adopted PBXs, by the state of their follower.',
    labelNames: ['state'],
    registers: this.registers,
  });
  private readonly followerFaults = new Gauge({
    name: 'vmgate_follower_faults',
    help: 'What the running followers could not do.',
    registers: this.registers,
  });

  constructor() {
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 100 });
    // A series that first appears at 1 shows no increase, and so raises no alert.
    for (const store of ['postgres', 'redis']) this.storeErrors.inc({ store }, 0);
    for (const credential of ['pin', 'password']) this.locks.inc({ credential }, 0);
    for (const result of CALL_RESULTS) this.calls.inc({ result }, 0);
  }

  gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      name: `vmgate_${name}`,
      help,
      registers: this.registers,
      collect: () => gauge.set(read()),
    });
  }

  backlog(waitingFor: string, { writes, seconds }: Backlog): void {
    this.backlogWrites.labels(waitingFor).set(writes);
    this.backlogAge.labels(waitingFor).set(seconds);
  }

  followers(statuses: readonly PbxStatus[]): void {
    const withState = (state: string): PbxStatus[] => statuses.filter(({ follower }) => follower === state);
    for (const state of FOLLOWER_STATES)
      this.followerStates.labels(state.replace(' ', '_')).set(withState(state).length);
    this.followerFaults.set(withState('running').flatMap(({ faults }) => faults).length);
  }

  observer(log: Logger): Observer {
    return {
      log: (entry) => logSignIn(log, entry),
      outage: ({ store, message }) => {
        this.storeErrors.inc({ store });
        log.error({ store, cause: message }, 'a store is unavailable');
      },
      signIn: ({ origin, kind }, outcome, seconds) => {
        this.signIns.inc({
          interface: origin.interface,
          outcome: outcome.is === 'refused' ? outcome.reason : outcome.is,
        });
        this.latency.observe({ interface: origin.interface }, seconds);
        if (outcome.is === 'wrong' && outcome.nowLocked) this.locks.inc({ credential: kind });
      },
    };
  }

  private backlogGauge(name: string, help: string): Gauge {
    return new Gauge({ name: `vmgate_backlog_${name}`, help, labelNames: ['waiting_for'], registers: this.registers });
  }

  private counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name: `vmgate_${name}`, help, labelNames, registers: this.registers });
  }
}

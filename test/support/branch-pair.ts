import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { provision } from '../../src/branch/centre.js';
import { freePort } from '../../src/programs/ports.js';
import { enlist, serveOn } from './branch.js';
import { scratch } from './command.js';
import { PASSWORD, PHONE, Stores } from './stores.js';

export const post = (url, authorization, body) =>
  fetch(url, {
    method: 'POST',
    headers: { authorization, 'content-type': 'application/json' },
    body: JSON.stringify(body),
  });

/** A centre and its branch `north`, each with its own stores and a running node. */
export class BranchPair {
  centre = new Stores();
  branch = new Stores();
  centreNode;
  branchNode;

  async start(centreSettings = {}) {
    const { centre, branch } = this;
    await Promise.all([centre.start(), branch.start()]);
    const [centrePort, branchPort] = [await freePort(), await freePort()];
    centre.env.WEB_URL = `http://127.0.0.1:${centrePort}`;
    [this.centreNode, this.branchNode] = await Promise.all([
      serveOn(centre, [], { HTTP_PORT: centrePort, ...centreSettings }),
      serveOn(branch, ['--branch'], {
        HTTP_PORT: branchPort,
        WEB_URL: `http://127.0.0.1:${branchPort}`,
        VOICEMAIL_SPOOL: scratch(),
      }),
    ]);
    await enlist(centre, branch, 'north', this.branchNode.url);
  }

  stop = () => Promise.all([this.centre.stop(), this.branch.stop()]);

  /** Resolves to why it failed, or null. */
  cycle = async (name = 'north') => {
    const { auth, database } = this.centre;
    return (await provision({ auth, database, url: new URL(this.centreNode.url) }, PHONE, name)).error;
  };

  assign = (extension, name = 'north') =>
    this.centre.sql('INSERT INTO vmgate.branch_users VALUES ($1, vmgate.user_id($2))', name, extension);

  /** A new user of the centre's, who has reached the branch. */
  member = async (rule?) => {
    const extension = await this.centre.user(rule);
    await this.assign(extension);
    expect(await this.cycle()).toBeNull();
    return extension;
  };

  /** Adds a branch that hands each cycle to the test, and answers only when that has done with it. */
  listeningBranch = async (name, onCycle) => {
    const server = createServer(async (request, response) =>
      response.end(JSON.stringify((await onCycle(await json(request))) ?? {})),
    ).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const url = `http://127.0.0.1:${server.address().port}`;
    await this.centre.command(['branch', 'add', name, '--url', url, '--username', 'hq'], { input: PASSWORD });
    onTestFinished(async () => {
      server.close();
      await this.centre.sql('DELETE FROM vmgate.branches WHERE name = $1', name);
    });
  };
}

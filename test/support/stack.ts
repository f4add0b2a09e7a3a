import { readFileSync } from 'node:fs';
import { PROMPT_AUDIO_FOLDER } from '../../src/call/prompts.js';
import { createLogger } from '../../src/cli/logger.js';
import { dialplanValues } from '../../src/pbx/files/shipped-config.js';
import { admitAsterisk } from '../../src/postgres/asterisk-login.js';
import { findAsterisk } from '../../src/programs/find.js';
import { freePort } from '../../src/programs/ports.js';
import { startServer } from '../../src/server/server.js';
import { prepareAsterisk } from '../../src/standalone/local-asterisk.js';
import { prepareDovecot } from '../../src/standalone/local-dovecot.js';
import { NO_TASKS } from './command.js';
import { Phone } from './phone.js';
import { fetching, PIN, Stores } from './stores.js';
import { until } from './until.js';
import { followLog } from './warnings.js';

/** The stores with a real Asterisk, configured as standalone configures it. */
export class Stack extends Stores {
  asterisk;
  dovecot;
  server;

  async start({ apps = ['vmgate'] } = {}) {
    await super.start();
    await admitAsterisk(this.database, { user: 'vmgate_asterisk', password: this.home.secret('postgres-asterisk') });
    this.asterisk = await this.prepareAsterisk(this.home, apps);
    Object.assign(this.env, this.asterisk.ari);
    await this.run(this.asterisk.service);
    return this;
  }

  async prepareAsterisk(home, apps) {
    const sipPort = await freePort();
    const database = { port: this.postgres.port, password: this.home.secret('postgres-asterisk') };
    const options = { sipPort, database, prompts: PROMPT_AUDIO_FOLDER, dialplan: dialplanValues(apps, {}) };
    return { sipPort, ...(await prepareAsterisk(home, await findAsterisk(fetching), options)) };
  }

  /** Starts a real Dovecot. Resolves to the settings that put the gateway in front of it. */
  async startDovecot() {
    this.dovecot = await prepareDovecot(this.home, fetching);
    await this.run(this.dovecot.service);
    return { ...this.dovecot.settings, IMAP_PORT: String(await freePort()) };
  }

  /** Runs the server in this process, where a test can see what it holds. */
  async serve(settings = {}) {
    const server = await startServer(
      { ...NO_TASKS, ...this.env, HTTP_PORT: String(await freePort()), ...settings },
      createLogger('trace', this.home.logFile('vmgate')),
    );
    followLog(() => readFileSync(this.home.logFile('vmgate'), 'utf8'));
    let stopped;
    this.server = { ...server, stop: () => (stopped ??= server.stop()) };
    this.cleanups.push(this.server.stop);
    await until(async () => (await server.failing()).length === 0, 'the server to be ready');
    return this;
  }

  async dial(from, number = '8500', { headers, asterisk = this.asterisk, sip } = {}) {
    const phone = await Phone.dial(asterisk.sipPort, number, from, headers, undefined, sip);
    this.cleanups.push(phone.hangUp);
    return phone;
  }

  /** Calls from the user's own extension and keys the PIN. */
  async dialWithPin(extension, pin = PIN, options?) {
    const phone = await this.dial(extension, '8500', options);
    await phone.answer('enter-pin', `${pin}#`);
    return phone;
  }

  async dialIntoMailbox(extension, pin = PIN, options?) {
    const phone = await this.dialWithPin(extension, pin, options);
    await phone.answer('menu', '1');
    await phone.hear('vm-youhave');
    return phone;
  }

  async leaveMessage(from, extension, speech) {
    const phone = await this.dial(from, extension);
    await phone.hear('beep');
    await phone.speak(speech);
    await phone.press('#');
    await phone.hearToEnd();
    return phone;
  }

  async ari(path, method = 'GET') {
    const { ARI_URL, ARI_USERNAME, ARI_PASSWORD } = this.asterisk.ari;
    const headers = { authorization: `Basic ${btoa(`${ARI_USERNAME}:${ARI_PASSWORD}`)}` };
    const text = await (await fetch(`${ARI_URL}/ari/${path}`, { method, headers })).text();
    return text && JSON.parse(text);
  }
}

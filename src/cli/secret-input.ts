import { once } from 'node:events';
import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { decodeText } from '../text/decode.js';

const PIPE_WAIT_MS = 2000;

/** Reads a secret from a pipe, or from the terminal twice and unseen. Arguments are no place for one: `ps` shows them. */
export async function readSecret(name: string): Promise<string> {
  if (!process.stdin.isTTY) {
    const secret = await oneLine(name);
    if (!secret) throw new Error(`give the ${name} as one line on standard input`);
    return secret;
  }

  const unseen = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: unseen, terminal: true, historySize: 0 });
  const lines = terminal.on('SIGINT', () => terminal.close())[Symbol.asyncIterator]();
  const ask = async (question: string): Promise<string> => {
    process.stderr.write(question);
    const { done, value } = await lines.next();
    process.stderr.write('\n');
    if (done) throw new Error('cancelled');
    return value;
  };
  try {
    const secret = await ask(`New ${name}: `);
    if (secret !== (await ask('Again: '))) throw new Error('the two entries differ; nothing was changed');
    return secret;
  } finally {
    terminal.close();
  }
}

/** For a command whose secret is optional. Empty at a terminal, and when a pipe ends or stays silent. */
export async function readPipedSecret(name: string): Promise<string> {
  if (process.stdin.isTTY) return '';
  const offered = await Promise.race([once(process.stdin, 'readable'), delay(PIPE_WAIT_MS, null, { ref: false })]);
  if (offered) return oneLine(name);
  process.stdin.destroy();
  return '';
}

async function oneLine(name: string): Promise<string> {
  const line = decodeText(await buffer(process.stdin)).text.replace(/\n+$/, '');
  if (line.includes('\n')) throw new Error(`give the ${name} as one line on standard input`);
  return line;
}

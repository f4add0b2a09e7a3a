import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { decodeText } from '../admin/text.js';

/** Reads a secret from a pipe, or from the terminal twice and unseen. Arguments are no place for one: `ps` shows them. */
export async function readSecret(name: string): Promise<string> {
  if (!process.stdin.isTTY) {
    const lines = decodeText(await buffer(process.stdin))
      .text.replace(/\n+$/, '')
      .split('\n');
    if (lines.length > 1 || !lines[0]) throw new Error(`give the ${name} as one line on standard input`);
    return lines[0];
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

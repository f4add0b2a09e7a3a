import { createInterface, type Interface } from 'node:readline';

/** Asks the person at the terminal, or takes the answers from a pipe, a line each. */
export class Questions {
  private reader: { readonly lines: Interface; readonly answers: AsyncIterator<string> } | undefined;

  /** The one of `choices` that the answer begins. Null when the input has ended, or the answer is none of them. */
  async choose<const Choice extends string>(question: string, choices: readonly Choice[]): Promise<Choice | null> {
    if (!this.reader) {
      const lines = createInterface({ input: process.stdin, terminal: false });
      this.reader = { lines, answers: lines[Symbol.asyncIterator]() };
    }
    process.stdout.write(`${question} `);
    const { done, value } = await this.reader.answers.next();
    if (done || !process.stdin.isTTY) process.stdout.write('\n');
    const answer = done ? '' : value.trim().toLowerCase();
    return (answer && choices.find((choice) => choice.startsWith(answer))) || null;
  }

  close(): void {
    this.reader?.lines.close();
  }
}

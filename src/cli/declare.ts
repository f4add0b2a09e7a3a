/** The pieces from which `program.ts` declares commands. */
import { type Command, InvalidArgumentError } from 'commander';

/** A command's code is loaded only when it runs, so that each starts quickly. */
export function lazy<Module extends Record<Name, (...args: never[]) => Promise<void>>, Name extends string>(
  load: () => Promise<Module>,
  name: Name,
): (...args: unknown[]) => Promise<void> {
  return async (...args) => (await load())[name](...(args as never[]));
}

export function command(parent: Command, usage: string, summary: string, ...examples: string[]): Command {
  const help = `\nExample${examples.length > 1 ? 's' : ''}:\n${examples.map((example) => `  ${example}`).join('\n')}`;
  return parent.command(usage).description(summary).addHelpText('after', help);
}

/** A command whose result can be printed as JSON. */
export const reporting = (...args: Parameters<typeof command>): Command =>
  command(...args).option('--json', 'print JSON');

export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export const matching =
  (pattern: RegExp, expected: string) =>
  (value: string): string => {
    if (!pattern.test(value)) throw new InvalidArgumentError(`It must be ${expected}.`);
    return value;
  };

export const wholeNumber = (value: string): number =>
  Number(matching(/^\d{1,6}$/, 'a whole number under a million')(value));

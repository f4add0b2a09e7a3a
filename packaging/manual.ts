/** The manual page and bash's completion, made from the commands' own declarations. */
import type { Command } from 'commander';

const withDescendants = (command: Command): Command[] => [command, ...command.commands.flatMap(withDescendants)];
const pathOf = (command: Command): string => `${command.parent ? `${pathOf(command.parent)} ` : ''}${command.name()}`;

const roff = (text: string): string => text.replaceAll('\\', '\\e').replaceAll('-', '\\-').replace(/^[.']/gm, '\\&$&');
const item = (term: string, text: string): string[] => ['.TP', `\\fB${roff(term)}\\fR`, roff(text)];

function examplesOf(command: Command): string[] {
  let help = '';
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  return help.split(/^Examples?:\n/m)[1]?.match(/\S.*/g) ?? [];
}

function section(command: Command): string[] {
  const help = command.createHelp();
  return [
    `.SS ${roff(help.commandUsage(command))}`,
    roff(`${command.description().replace(/^./, (first) => first.toUpperCase())}.`),
    ...help
      .visibleArguments(command)
      .flatMap((each) => item(each.name(), help.argumentDescription(each) || 'required')),
    ...command.options.flatMap((each) => item(each.flags, help.optionDescription(each))),
    ...examplesOf(command).flatMap((example) => ['.PP', '.RS', `$ ${roff(example)}`, '.RE']),
  ];
}

export const manualPage = (program: Command, date: Date): string =>
  [
    `.TH VMGATE 1 ${date.toISOString().slice(0, 10)} "vmgate ${program.version()}"`,
    '.ad l',
    '.SH NAME',
    'vmgate \\- sign\\-in for Asterisk voicemail',
    '.SH SYNOPSIS',
    '\\fBvmgate\\fR \\fIcommand\\fR [\\fIoptions\\fR]',
    '.SH DESCRIPTION',
    roff(`${program.description()}.`),
    roff('To begin, run "vmgate adopt" as root. Secrets are read from standard input, never from arguments.'),
    '.SH COMMANDS',
    ...withDescendants(program)
      .filter(({ commands }) => commands.length === 0)
      .flatMap(section),
    '.SH FILES',
    ...item('/etc/vmgate/.env', 'The settings and the pepper. The environment wins over it.'),
    ...item('/usr/share/doc/vmgate/manual', 'The full manual.'),
    '.SH EXIT STATUS',
    '0 for success, 1 for a failure, 2 for wrong usage, and 3 for an import that skipped rows.',
    '.SH SEE ALSO',
    '\\fBasterisk\\fR(8), \\fBsystemctl\\fR(1)',
    '',
  ].join('\n');

function cases(command: Command): string[] {
  const path = pathOf(command);
  const choices = command.registeredArguments.flatMap(({ argChoices = [] }) => argChoices);
  const words = [...command.commands.map((each) => each.name()), ...choices];
  const flags = [...command.options.flatMap(({ long }) => long ?? []), '--help'];
  return [
    ...command.options
      .filter(({ required }) => required)
      .map(({ long, argChoices = [] }) => `'${path}:${long}') words='${argChoices.join(' ')}' ;;`),
    `'${path}:'*) words='${words.join(' ')}' flags='${flags.join(' ')}' ;;`,
  ];
}

export function bashCompletion(program: Command): string {
  const commands = withDescendants(program);
  return `# Completion for vmgate(1). Where it has no words to offer, bash offers files.
_vmgate() {
  local path=vmgate word words flags typed=\${COMP_WORDS[COMP_CWORD]}
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    case "$path $word" in
      ${commands.map((command) => `'${pathOf(command)}'`).join(' | ')}) path+=" $word" ;;
    esac
  done
  case "$path:\${COMP_WORDS[COMP_CWORD-1]}" in
    ${commands.flatMap(cases).join('\n    ')}
  esac
  [[ $typed == -* ]] && words=$flags
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$typed")
}
complete -o default -F _vmgate vmgate
`;
}

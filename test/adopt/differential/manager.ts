import { EventEmitter, once } from 'node:events';
import { connect } from 'node:net';

export const MANAGER_USER = `
[observer]
secret = only-listens
read = call,cdr,user
eventfilter = Event: (UserEvent|Hangup|Cdr)[[:space:]]
`;

/** Asterisk's manager events, each emitted under the account code of its call. */
export class Manager extends EventEmitter {
  private socket;

  async connect(port) {
    let rest = '';
    this.socket = connect(port, '127.0.0.1').setEncoding('utf8');
    this.socket.on('data', (text) => {
      const messages = (rest + text).split('\r\n\r\n');
      rest = messages.pop();
      for (const message of messages) {
        const fields = Object.fromEntries([...message.matchAll(/^(\w+): ?(.*)$/gm)].map((match) => match.slice(1)));
        this.emit(fields.Response ? 'response' : fields.AccountCode, fields);
      }
    });
    this.socket.on('error', (error) => this.emit('error', error));
    this.socket.write('Action: Login\r\nUsername: observer\r\nSecret: only-listens\r\n\r\n');
    const [{ Response, Message }] = await once(this, 'response');
    if (Response !== 'Success') throw new Error(`the manager refused the login: ${Message}`);
  }

  close = () => this.socket?.destroy();
}

/**
 * `ari-client` builds the REST operations from Asterisk's own API description. Its HTTP layer never gives up,
 * ignores `https`, hides status codes and shares passwords between servers, so its requests go through `Transport`.
 */
import { AriError, type Transport } from './transport.js';

export interface ChannelInfo {
  readonly id: string;
  readonly caller: { readonly number: string };
  readonly language: string;
  readonly dialplan: {
    readonly context: string;
    readonly exten: string;
    readonly priority: number;
    readonly app_name?: string;
    readonly app_data?: string;
  };
}

type Operation<Parameters, Result = unknown> = (parameters: Parameters) => Promise<Result>;
type OnChannel<Parameters = unknown> = Operation<{ channelId: string } & Parameters>;

/** The operations that vmgate uses. */
export interface Rest {
  readonly applications: {
    readonly filter: Operation<{ applicationName: string; filter: { allowed: { type: string }[] } }>;
    readonly subscribe: Operation<{ applicationName: string; eventSource: string }>;
    readonly unsubscribe: Operation<{ applicationName: string; eventSource: string }>;
  };
  readonly asterisk: {
    readonly listModules: () => Promise<{ name: string; status: string }[]>;
    readonly getGlobalVar: Operation<{ variable: string }, { value: string }>;
    readonly setGlobalVar: Operation<{ variable: string; value: string }>;
  };
  readonly channels: {
    readonly list: () => Promise<ChannelInfo[]>;
    readonly originate: OnChannel<{
      endpoint: string;
      app: string;
      appArgs: string;
      formats?: string;
      timeout: number;
      variables: object;
    }>;
    readonly playWithId: OnChannel<{ playbackId: string; media: string; lang?: string; offsetms?: number }>;
    readonly record: OnChannel<Record<string, string | number | boolean>>;
    readonly getChannelVar: Operation<{ channelId: string; variable: string }, { value: string }>;
    readonly setChannelVar: OnChannel<{ variable: string; value: string }>;
    readonly continueInDialplan: OnChannel<{ context?: string; extension?: string; priority?: number; label?: string }>;
    readonly hangup: OnChannel;
    readonly snoopChannelWithId: OnChannel<{ snoopId: string; app: string; spy: 'in' }>;
    readonly externalMedia: OnChannel<Record<string, string>>;
  };
  readonly bridges: {
    readonly list: () => Promise<{ id: string; channels: string[] }[]>;
    readonly createWithId: Operation<{ bridgeId: string; type: string }>;
    readonly addChannel: Operation<{ bridgeId: string; channel: string }>;
    readonly destroy: Operation<{ bridgeId: string }>;
  };
  readonly sounds: { readonly list: () => Promise<{ id: string; formats: { language: string }[] }[]> };
  readonly playbacks: { readonly stop: Operation<{ playbackId: string }> };
  readonly recordings: {
    readonly getStoredFile: Operation<{ recordingName: string }, Buffer>;
    readonly stop: Operation<{ recordingName: string }>;
    readonly deleteStored: Operation<{ recordingName: string }>;
  };
}

interface SwaggerRequest {
  readonly url: string;
  readonly method: string;
  readonly body?: string;
  readonly on: { response(response: { data: Buffer; obj?: object }): void; error(error: unknown): void };
}

/**
 * `ari-client` is given a placeholder URL that names the transport, as its hooks are shared by all clients.
 * No HTTP library knows its scheme, so the probe that it makes by itself fails at once and reaches nobody.
 */
const routes = new Map<string, { transport: Transport; failLoading: (error: unknown) => void }>();
let routesMade = 0;

function execute({ url, method, body, on }: SwaggerRequest): void {
  const [, base = '', path = ''] = /^(.*?)(\/ari\/.*)$/.exec(url) ?? [];
  const route = routes.get(/route-\d+/.exec(base)?.[0] ?? '');
  if (!route) {
    on.error(new AriError(0, 'the connection to Asterisk is closed'));
    return;
  }
  const sent = route.transport.send(method.toUpperCase(), path, body);
  if (!path.startsWith('/ari/api-docs/')) {
    sent.then((data) => on.response({ data })).catch(on.error);
    return;
  }
  // While loading, its error handlers throw outside any promise. Version 1.1 reads alike, but prints a warning.
  sent
    .then((data) =>
      on.response({ data, obj: { ...JSON.parse(data.toString()), basePath: `${base}/ari`, swaggerVersion: '1.2' } }),
    )
    .catch(route.failLoading);
}

/** Every sign-in or overload makes these requests, and building them through `ari-client` costs more than sending them does. */
function withShortcuts(rest: Rest, transport: Transport): Rest {
  const send = (method: string, path: string, query: Readonly<Record<string, unknown>> = {}): Promise<Buffer> => {
    const pairs = Object.entries(query).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${encodeURIComponent(String(value))}`,
    );
    return transport.send(method, `/ari/${path}?${pairs.join('&')}`);
  };
  const channel = (id: string): string => `channels/${encodeURIComponent(id)}`;
  return {
    asterisk: { ...rest.asterisk, setGlobalVar: (query) => send('POST', 'asterisk/variable', query) },
    recordings: rest.recordings,
    sounds: rest.sounds,
    bridges: rest.bridges,
    applications: {
      ...rest.applications,
      subscribe: ({ applicationName, ...query }) => send('POST', `applications/${applicationName}/subscription`, query),
    },
    channels: {
      ...rest.channels,
      getChannelVar: async ({ channelId, ...query }) =>
        JSON.parse((await send('GET', `${channel(channelId)}/variable`, query)).toString()),
      playWithId: ({ channelId, playbackId, ...query }) =>
        send('POST', `${channel(channelId)}/play/${playbackId}`, query),
      continueInDialplan: ({ channelId, ...query }) => send('POST', `${channel(channelId)}/continue`, query),
    },
    playbacks: { stop: ({ playbackId }) => send('DELETE', `playbacks/${playbackId}`) },
  };
}

export interface RestClient {
  readonly rest: Rest;
  release(): void;
}

export async function loadRest(transport: Transport): Promise<RestClient> {
  // The library is slow to load, so it waits until there is an Asterisk that answers.
  await transport.send('GET', '/ari/api-docs/resources.json');
  const { ari, swagger } = await import('./library.js');
  swagger.SwaggerHttp.prototype.execute = execute;
  // It would encode its unused credentials for every request, by a slow route that prints a warning.
  swagger.PasswordAuthorization.prototype.apply = (): boolean => true;
  const name = `route-${++routesMade}`;
  const release = (): void => void routes.delete(name);
  return new Promise<RestClient>((resolve, reject) => {
    routes.set(name, { transport, failLoading: reject });
    const connecting: Promise<Rest> = ari.connect(`http-route://${name}`, '', '');
    connecting.then((rest) => resolve({ rest: withShortcuts(rest, transport), release }), reject);
  }).catch((error: unknown) => {
    release();
    throw error;
  });
}

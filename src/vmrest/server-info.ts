/** What clients ask first, to see that they can sign in. However many nodes there are, they show as one server. */
import type { Exchange, Resource, Resources } from './exchange.js';
import { derivedId, type Item } from './item.js';

/** Clients choose their requests by Cisco's version number, so this is the version of the API, not of vmgate. */
const API_VERSION = '11.5.1.0-0';
const STANDALONE = 20;

const version: Resource = {
  GET: async (exchange) => exchange.item('VersionInformation', { name: 'vmgate', version: API_VERSION }),
};

function serverOf({ service: { url }, request }: Exchange): Item {
  return {
    ObjectId: derivedId('server', url.host),
    ServerName: url.hostname,
    HostName: url.hostname,
    IpAddress: request.socket.localAddress ?? null,
    ClusterMemberId: 0,
    ServerState: STANDALONE,
  };
}

export const SERVER_INFO: Resources = {
  '/version': version,
  '/version/product': version,
  '/vmsservers': { GET: (exchange) => exchange.list('VmsServer', [serverOf(exchange)]) },
  '/cluster': { GET: (exchange) => exchange.list('Server', [{ ...serverOf(exchange), Key: 0 }]) },
};

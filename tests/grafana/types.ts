// A dashboard as it is stored: Grafana's own types, with each enumeration as its text.

import type { Dashboard, Panel } from "@grafana/schema";
import type { Options as Stat } from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import type { Options as Series } from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";

type AsJson<T> = T extends string ? `${T}` : T extends object ? { [Key in keyof T]: AsJson<T[Key]> } : T;
type PanelOf<Kind, Options> = Omit<Panel, "type" | "options"> & { type: Kind; options: Options };

export type Stored = AsJson<
  Omit<Dashboard, "panels"> & { panels: (PanelOf<"stat", Stat> | PanelOf<"timeseries", Series>)[] }
>;

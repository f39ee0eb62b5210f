// `make checkers` turns these into one JSON Schema, in which an unknown field is an error.
import type * as BarGauge from "@grafana/schema/dist/esm/raw/composable/bargauge/panelcfg/x/BarGaugePanelCfg_types.gen.d.ts";
import type * as Stat from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen.d.ts";
import type * as TimeSeries from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen.d.ts";
import type * as Grafana from "@grafana/schema/dist/esm/raw/dashboard/x/dashboard_types.gen.d.ts";
import type { IScaledObject } from "@kubernetes-models/keda/keda.sh/v1alpha1/ScaledObject";
import type { IPodMonitor } from "@kubernetes-models/prometheus-operator/monitoring.coreos.com/v1/PodMonitor";
import type { IPrometheusRule } from "@kubernetes-models/prometheus-operator/monitoring.coreos.com/v1/PrometheusRule";

export interface Schemas {
  ScaledObject: IScaledObject;
  PodMonitor: IPodMonitor;
  PrometheusRule: IPrometheusRule;
  Dashboard: Grafana.Dashboard;
  Panel: Grafana.Panel;
  "bargauge options": BarGauge.Options;
  "stat options": Stat.Options;
  "timeseries options": TimeSeries.Options;
  "timeseries custom": TimeSeries.FieldConfig;
}

<?xml version="1.0" encoding="utf-8"?>
<XTbML>
  <ContentClassification>
    <TableIdentity>0</TableIdentity>
    <ProviderDomain>unknown</ProviderDomain>
    <ProviderName>unknown</ProviderName>
    <TableReference>Written by sklearn-lapse</TableReference>
    <ContentType tc="5">Termination Voluntary</ContentType>
    <TableName>Lapse rates</TableName>
    <TableDescription>Lapse rates</TableDescription>
    <Comments>sklearn-lapse table, format 1: {"frame": ["age", "plan", "duration", "rate"], "period": "month", "duration": "duration", "duration_period": "year", "axes": ["duration"]}</Comments>
  </ContentClassification>
  <Table>
    <MetaData>
      <ScalingFactor>0</ScalingFactor>
      <DataType tc="2">Floating Point</DataType>
      <Nation>unknown</Nation>
      <TableDescription>{"age": "&lt; 30", "plan": "007"}</TableDescription>
      <AxisDef id="Duration">
        <ScaleType tc="2">Ordinal Date</ScaleType>
        <AxisName>Duration</AxisName>
        <MinScaleValue>1</MinScaleValue>
        <MaxScaleValue>2</MaxScaleValue>
        <Increment>1</Increment>
      </AxisDef>
    </MetaData>
    <Values>
      <Axis>
        <Y t="1">0.002535048613836719</Y>
        <Y t="2">0.0033960531989175877</Y>
      </Axis>
    </Values>
  </Table>
  <Table>
    <MetaData>
      <ScalingFactor>0</ScalingFactor>
      <DataType tc="2">Floating Point</DataType>
      <Nation>unknown</Nation>
      <TableDescription>{"age": "&lt; 30", "plan": "=b"}</TableDescription>
      <AxisDef id="Duration">
        <ScaleType tc="2">Ordinal Date</ScaleType>
        <AxisName>Duration</AxisName>
        <MinScaleValue>1</MinScaleValue>
        <MaxScaleValue>2</MaxScaleValue>
        <Increment>1</Increment>
      </AxisDef>
    </MetaData>
    <Values>
      <Axis>
        <Y t="1">0.0008371773591205595</Y>
        <Y t="2">0.0016821425527395342</Y>
      </Axis>
    </Values>
  </Table>
  <Table>
    <MetaData>
      <ScalingFactor>0</ScalingFactor>
      <DataType tc="2">Floating Point</DataType>
      <Nation>unknown</Nation>
      <TableDescription>{"age": "&gt;= 30", "plan": "007"}</TableDescription>
      <AxisDef id="Duration">
        <ScaleType tc="2">Ordinal Date</ScaleType>
        <AxisName>Duration</AxisName>
        <MinScaleValue>1</MinScaleValue>
        <MaxScaleValue>2</MaxScaleValue>
        <Increment>1</Increment>
      </AxisDef>
    </MetaData>
    <Values>
      <Axis>
        <Y t="1">0.006029308066126925</Y>
        <Y t="2">0.006924382628299439</Y>
      </Axis>
    </Values>
  </Table>
  <Table>
    <MetaData>
      <ScalingFactor>0</ScalingFactor>
      <DataType tc="2">Floating Point</DataType>
      <Nation>unknown</Nation>
      <TableDescription>{"age": "&gt;= 30", "plan": "=b"}</TableDescription>
      <AxisDef id="Duration">
        <ScaleType tc="2">Ordinal Date</ScaleType>
        <AxisName>Duration</AxisName>
        <MinScaleValue>1</MinScaleValue>
        <MaxScaleValue>2</MaxScaleValue>
        <Increment>1</Increment>
      </AxisDef>
    </MetaData>
    <Values>
      <Axis>
        <Y t="1">0.004265318777560666</Y>
        <Y t="2">0.005143012831822945</Y>
      </Axis>
    </Values>
  </Table>
</XTbML>

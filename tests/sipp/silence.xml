<!-- No response at all. -->
<pause milliseconds="60000"/>
